"""Images of activity spread over the cortex."""
