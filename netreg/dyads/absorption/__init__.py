"""Effects of senders, receivers or nodes, which a fit eliminates from each Newton step."""
