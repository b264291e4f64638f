"""What a training command will make, what that costs, and a trial of it before anything long."""
