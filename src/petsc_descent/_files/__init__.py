"""Reading and writing users' files. All of it runs on one rank."""
