"""What a Cox fit learnt, its sampling variation, and its warnings."""
