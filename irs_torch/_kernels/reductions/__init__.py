"""Find structure in one problem's links that makes its search cheaper. The answer is finished on the caller's own."""
