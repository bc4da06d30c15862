"""What all plots share: their layout, ticks and colours."""
