server_name: praxis.test
