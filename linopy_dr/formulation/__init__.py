"""What every formulation is given, and what it hands back."""
