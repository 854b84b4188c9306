"""Reading files as people save them, and writing results. Nothing is ever unpickled."""
