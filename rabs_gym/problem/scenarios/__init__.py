"""Families of instances, and how names, files and keywords become one."""
