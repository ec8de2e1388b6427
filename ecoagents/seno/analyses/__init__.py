"""The analyses of Lafferty & Dunne (2010), for any SENO."""
