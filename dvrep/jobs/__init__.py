"""The stages of the command, from stored input to stored output. Each can be stopped and run again."""
