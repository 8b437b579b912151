"""The search where interference decides. It moves many elements at once, to deepen nulls that no single move can."""
