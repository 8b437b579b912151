"""The first stage: joint steps in the convex hull."""
