"""What the elements can reflect: ideal levels, or a table of states. `surface.py` says what each must do."""
