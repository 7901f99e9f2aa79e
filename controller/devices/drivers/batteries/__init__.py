"""Battery managers with a plain serial protocol, read only. One device is all the packs on its port."""
