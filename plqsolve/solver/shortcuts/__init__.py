"""Methods that are quicker than the interior point for special penalties."""
