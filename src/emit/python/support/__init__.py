"""What returnn.frontend lacks. A generated model gets a copy of the definitions that it uses."""
