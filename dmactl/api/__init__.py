"""The functions behind the commands: they join files, equipment and the controller."""
