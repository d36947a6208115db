"""What both ends of PCEP share: the stream, the session, and the meaning of the messages."""
