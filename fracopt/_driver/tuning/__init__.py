"""Problems whose only freedom is a few numbers, such as the gains of a controller."""
