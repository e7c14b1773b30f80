"""Solutions on disk and on screen: HDF5 and its schema, ParaView, and plots."""
