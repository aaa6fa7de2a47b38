"""What is fitted: linear forms, users' functions, ready models and their derivatives."""
