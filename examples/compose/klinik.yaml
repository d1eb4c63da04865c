server_name: klinik.test
public_baseurl: https://matrix.klinik.test
