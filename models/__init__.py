"""The models that come with simcore. Each is a plug-in, found as a third party's is."""
