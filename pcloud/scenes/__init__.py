"""What a scene is made of: planes, local features, curvatures and selections."""
