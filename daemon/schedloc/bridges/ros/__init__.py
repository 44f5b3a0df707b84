"""ROS 2. `reporter` says what to publish; `node` does so live, and `bag` into a file."""
