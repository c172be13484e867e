"""What a state holds besides its kinematics: detection modes, gaps, age and features."""
