"""The signal model: channels, the polygon of phases, objectives, precoders and solutions."""
