"""Links between a controller and a rig: one interface, signal maps and transports."""
