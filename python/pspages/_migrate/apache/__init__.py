"""Turns Apache configuration and .htaccess files into the settings of psp.toml."""
