"""What is known of the whole process. Importing this does not import JAX."""

# Set by the command line. No later call can then repay the time spent on optimising a kernel.
does_one_job = False
