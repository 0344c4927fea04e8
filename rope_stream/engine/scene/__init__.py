"""What a frame shows: its statistics, black bars and cuts."""
