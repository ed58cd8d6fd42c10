"""Stan's no-U-turn sampler, embedded or on an installed CmdStan."""
