<sent>
  <var name="x"/><plus/><var name="y"/><plus/><num value="5"/>
  <where><let name="x" value="5"/><let name="y" value="6"/></where>
</sent>
