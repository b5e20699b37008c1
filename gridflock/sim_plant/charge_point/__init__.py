"""Virtual charge points: the plant's charger models behind real OCPP sockets, to rehearse without hardware."""
