"""Questions put to every case; every module here is collected."""
