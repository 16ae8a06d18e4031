"""`urbanlas train vegetation`."""

from urbanlas.cli.image_training import training_command

command = training_command("vegetation")
