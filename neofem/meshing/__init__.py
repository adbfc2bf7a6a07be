"""From radii, an age, surfaces, label volumes or an MRI to a Head."""
