"""What steps in time can miss, and the checks that find it."""
