---
# Installs skytick from its apt repository, on one server after another. See the manual's install.md.
#
#   ansible-playbook -i HOSTS ansible.yml -e skytick_repository=URL -e skytick_key=FILE -e skytick_settings=FILE
#
# Give full paths. Add `-e skytick_version=VERSION` to upgrade, or to go back.
- name: Install skytick
  hosts: all
  become: true
  serial: 1
  tasks:
    - name: Refuse an ARMv6 before apt removes its time daemon
      ansible.builtin.assert:
        that: ansible_facts.machine is not match('armv[456]')
        fail_msg: skytick's packages need an ARMv7 processor or later.

    - name: Trust the repository's key
      ansible.builtin.copy:
        src: "{{ skytick_key }}"
        dest: /etc/apt/keyrings/skytick.asc
        mode: "0644"

    - name: Add the repository
      ansible.builtin.copy:
        content: "deb [signed-by=/etc/apt/keyrings/skytick.asc] {{ skytick_repository }} stable main\n"
        dest: /etc/apt/sources.list.d/skytick.list
        mode: "0644"

    - name: Install the package
      ansible.builtin.apt:
        name: "skytick{{ '=' ~ skytick_version if skytick_version is defined else '' }}"
        update_cache: true
        allow_downgrade: true

    - name: Write the settings, if skytick accepts them
      ansible.builtin.copy:
        src: "{{ skytick_settings }}"
        dest: /etc/skytick/skytick.toml
        mode: "0644"
        # Relative paths in the settings start at their folder.
        validate: sh -c 'cd /etc/skytick && skytick check-config - <"$0"' %s
      notify: Restart skytick

    - name: Apply the settings
      ansible.builtin.meta: flush_handlers

    # A cold receiver that speaks only NMEA can need a quarter of an hour.
    - name: Wait until it serves time, before the next server's turn
      ansible.builtin.uri:
        url: http://127.0.0.1:9123/healthz
        use_proxy: false
      register: health
      until: health.status == 200
      retries: 240
      delay: 5

  handlers:
    - name: Restart skytick
      ansible.builtin.systemd:
        name: skytick
        state: restarted
