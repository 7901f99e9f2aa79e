"""The service that runs a village mini-grid."""
