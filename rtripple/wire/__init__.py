"""What both ends of a connection share: the ZMQ format, its publishers and listener, LSL setup."""
