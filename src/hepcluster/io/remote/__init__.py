"""Files on servers: addresses, the protocols, and streams that try again."""
