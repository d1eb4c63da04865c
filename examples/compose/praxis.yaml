server_name: praxis.test
public_baseurl: https://matrix.praxis.test
