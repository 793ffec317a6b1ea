"""What the model folders of earlier releases need. Nothing here applies to a folder of today's version."""
