"""The seizure guard. It holds triggers at a sign of a seizure, and is no clinical detector."""
