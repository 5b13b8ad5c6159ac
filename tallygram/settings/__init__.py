"""What all commands share: options, profiles, inputs, outputs and the console."""
