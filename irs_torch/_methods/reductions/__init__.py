"""Each poses a problem as a simpler one, has a method solve that, and translates the answer back."""
