server_name: klinik.test
