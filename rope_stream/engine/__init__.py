"""What happens to a frame, written once for all back ends. Start at processor.py."""
