"""`rig check --plugs`: proves the wiring at 24 V or less, with test plugs in the sockets."""
