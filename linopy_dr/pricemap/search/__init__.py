"""Find stacks, as longest paths against staircases."""
