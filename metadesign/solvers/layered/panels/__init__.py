"""One atom among layers, or with sharp corners: Gauss panels, equations, and the port that it talks through."""
