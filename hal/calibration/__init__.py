"""What `orthogate check` measures about a rack: its pace, its DC lag, and its fast lines' gains."""
