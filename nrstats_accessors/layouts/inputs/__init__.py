"""Reading arrays and labels of any kind as operands, and joining them."""
