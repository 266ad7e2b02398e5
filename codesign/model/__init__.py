"""What a problem is: plant, network and its bill, closed loop, requirements."""
