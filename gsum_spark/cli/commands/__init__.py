"""The commands: each turns its flags into a call of the library, and imports what is heavy only when it runs."""
